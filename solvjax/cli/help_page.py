"""A command's ``--help``, with its options in groups where they are many."""

from typing import Any

from typer.core import TyperCommand

_MOST_UNGROUPED = 12
_GROUPS = {
    "The claims": "column claim_id rows exchange_rate above drop_negative drop_zeros deductible limit max_claim status",
    "The years": "date date_order years start end year_start for_year reported valuation",
    "Events": "event event_hours max_event",
    "Exposure and prices": "exposure next_exposure inflation index",
    "Reinsurance": "layer layer_per quota_share reinstatements treaty cost_of_capital",
    "The tail's prior": "prior_alpha prior_alpha_deviation prior_trend prior_trend_deviation prior_roughness no_prior",
    "The regulation": "segment risk net covered regime valuation_date portfolio history",
    "Intervals": "replicates confidence scheme interval seed",
    "Reading the file": "sheet header_row decimal delimiter encoding where skip_missing",
    "Output": "out report as_json help",
    "Hardware": "device precision",
}
_OWN_GROUPS = {
    "reserve": {"The triangle": "incremental orientation period ignore as_stated origin development amount valuation"},
    "usp": {"The history": "volume loss loss_unit year by group"},
    "excess": {"The treaty and its claims": "retention limit years column"},
    "aggregate": {
        "The table": "lines weights years rate by samples each_row profits",
        "Copulas from data": "fit_copula copula_out",
    },
    "merton": {
        "The prices": "column returns date date_order periods_per_year",
        "Option prices": "spot strike rate",
    },
}
"""These come first, and take their options from the others."""


class GroupedCommand(TyperCommand):
    """A command whose options without a group head its page."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        records = {each: record for each in self.get_params(ctx) if (record := each.get_help_record(ctx))}
        groups = _OWN_GROUPS.get(self.name or "", {}) | _GROUPS if len(records) > _MOST_UNGROUPED else {}
        sections: dict[str, list[tuple[str, str]]] = {title: [] for title in ("Arguments", "Options", *groups)}
        for parameter, record in records.items():
            title = next((title for title, names in groups.items() if parameter.name in names.split()), "Options")
            sections["Arguments" if parameter.param_type_name == "argument" else title].append(record)
        for title, own in sections.items():
            if own:
                with formatter.section(title):
                    formatter.write_dl(own)
