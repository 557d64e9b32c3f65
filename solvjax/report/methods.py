"""Each command's method, in the words that a report gives a validator."""

_BOOTSTRAP = (
    "Intervals and biases come from the bootstrap: the whole fit is repeated on many new samples, drawn from the "
    "data or from the fitted model as the tables' notes say. Failed refits are left out and counted. An interval "
    "covers sampling error only, not the choice of model."
)
_REGULATION = (
    "Standard parameters, credibility factors and correlations are those of Delegated Regulation (EU) 2015/35, in "
    "the regime named. They were checked against transcriptions, not against the Official Journal."
)
_USP = (
    "This is the lognormal method of Annex XVII. A year's loss is lognormal, with a mean in proportion to its "
    "volume and a variance that mixes the volume and its square by delta. The likelihood is profiled over all of "
    "delta, as it can have several local maxima. The raw sigma is multiplied by the square root of "
    "(T + 1) / (T - 1), and blended with the standard sigma by the credibility factor for T years.",
    "The interval for sigma is the basic interval, on the log scale, of a parametric bootstrap. The "
    "tests' p-values come from refitted simulations, and have little power on so few years. The prediction band "
    "takes the parameters as known.",
    _REGULATION,
)
_TAIL = (
    "The tail is a Bayesian peaks-over-threshold model, as in extreme value theory. It is piecewise Pareto over the "
    "largest claims, by default their number to the power 0.7. Under the stated prior, the log of its tail index "
    "alpha follows a trend and a random walk, which continue beyond the largest claim. The posterior is found by a "
    "Gaussian variational approximation. Capped claims are right-censored at their limit, flat amounts are atoms, "
    "and other ties count as rounding. Claims are taken as independent and identically distributed."
)
_YEAR = (
    "A year's total follows the collective risk model: a random number of independent claims. Its distribution comes "
    "from the fast Fourier transform (FFT), with exponential tilting. The counts are fitted by Poisson regression on "
    "the exposure. A trend is used if an F test finds one at 5%, up to the year in which it best seems to stop, and "
    "the negative binomial if Pearson's test finds overdispersion.",
    f"Unless a model is named, the smaller claims are the observed ones. {_TAIL}",
    "With report dates, the delay is estimated by Lynden-Bell's product-limit estimator, as it is right-truncated at "
    "the valuation, and each year's exposure is multiplied by the share of it that is reported. The claims of one "
    "event are added up, and events are a second compound total, independent of the single claims.",
    "Annual terms in one layer are worked out from a bivariate FFT of the year's sums inside and outside it. With "
    "several such layers the year is simulated, by quasi-Monte Carlo that is importance-sampled towards the tail.",
    "The intervals are equal-tailed Bayesian credible intervals, and rest on the stated prior. Each replicate is a "
    "posterior draw of the rate and the contagion, weights for the smaller claims, a tail, and any delay, and works "
    "out its own year. The predictive quantile is that of the posterior predictive distribution, the average of "
    "theirs, and so includes parameter uncertainty. Neither covers a change in the business, nor the development of "
    "open claims.",
)
_EXCESS = (
    "A lognormal is matched to the first two moments of the claims to the treaty. The raw factor is the ratio of the "
    "root mean squares of net and gross claims under it. It is blended with the standard factor by the credibility of "
    "the years that the claims span."
)
_RESERVE_RISK = (
    "Each replicate draws development factors and the next diagonal, and runs the chain ladder again. Next year's loss "
    "is the year's payments plus that closing reserve, less today's reserve. The over-dispersed Poisson bootstrap "
    "resamples Pearson residuals of the payments, and Mack's those of the link ratios; both then draw gamma payments.",
    "The calibrated model is Mack's, with the variances pooled across the steps, factors that lean towards the latest "
    "diagonals, an uncertain scale, lognormal payments and a calendar-year effect. Its five constants were fitted to "
    "US Schedule P paid triangles. Nothing is discounted, and a tail factor is taken as known.",
)
_METHODS = {
    "ReserveRisk": _RESERVE_RISK,
    "CapitalAnalysis": _YEAR,
    "AnnualCapital": _YEAR,
    "LinesAnalysis": (
        *_YEAR,
        "The lines' years are joined by simulating the copula, with importance sampling of the tail. The Euler "
        "allocation is of the quantile less the mean. The tail correlations are those with which the square-root "
        "formula matches that capital and its first two derivatives.",
    ),
    "SeverityAnalysis": (
        _TAIL,
        "The headline is the median of the quantile's posterior distribution, and the interval is the equal-tailed "
        "credible interval. It assumes no parametric family, and so includes the uncertainty in the tail's shape.",
        "Each model beside it is fitted to all the claims by maximum likelihood. Its test compares the observed and "
        "the expected numbers of claims above many amounts in the top tenth, by their binomial deviances, with equal "
        "weight for each halving of the probability. A parametric bootstrap gives the p-value and the model's own "
        "interval.",
    ),
    "LossAnalysis": (
        "The blended model of Planchet and Thérond is lognormal below a threshold and Pareto above it. Every allowed "
        "threshold is tried, and the fit is exact maximum likelihood unless the options ask for the paper's "
        "pseudo-likelihood. Losses are taken as independent and identically distributed, with no trend or inflation.",
        "The lognormal, Weissman, generalised Pareto and empirical quantiles stand beside it, and their spread is "
        "the model risk. A model disagrees with the tail if the number of losses above its quantile fails an "
        "exact two-sided binomial test at 5%. Annual figures assume a Poisson number of claims.",
        _BOOTSTRAP,
    ),
    "ReturnAnalysis": (
        "In Merton's model a log return is normal, plus a Poisson number of normal jumps, and periods are "
        "independent. The fit is the best maximum of the likelihood with sigma at least 10% of the returns' "
        "standard deviation. Jumps are tested by the likelihood ratio, with a parametric bootstrap's p-value.",
        "Target capital is the amount that, invested in the asset together with the liability, leaves the stated "
        "probability of ruin at the horizon. It comes from the jump-diffusion that has the returns' own first four "
        "cumulants, since those decide a sum of many periods. Under 20 periods it is the larger of that figure and "
        "the likelihood fit's, at the same drift. Option prices come from the likelihood's fit, and give jump risk "
        "no premium.",
        "Volatility clustering is tested by the Ljung-Box statistic on the ranks of the returns' sizes. If there is "
        "any, the intervals come from the stationary block bootstrap, and the capital's interval is extended up to "
        "that of a normal year with the greatest variance of any year observed.",
        _BOOTSTRAP,
    ),
    "USPAnalysis": _USP,
    "USPGroups": (
        _USP[0],
        "Each group is fitted on its own. Its interval is from a bootstrap of its fit.",
        _REGULATION,
    ),
    "ReserveAnalysis": (
        "This is reserve risk method 2 of Annex XVII. The chain ladder projects each accident year, without a tail "
        "factor. Merz and Wüthrich's formula gives the standard error of the claims development result over one "
        "year. Its ratio to the reserve is blended with the standard sigma by the credibility of the years.",
        "The interval and the tests come from triangles that are simulated from the fitted factors and variances, "
        "with lognormal steps, and refitted. The interval is the basic one on the log scale.",
        *_RESERVE_RISK,
        _REGULATION,
    ),
    "Steps": (
        "The raw estimate, times any small-sample factor, is blended with the standard parameter by the "
        "credibility of the years of data. The analysis that made the estimate describes its method.",
        _REGULATION,
    ),
    "ExcessOfLossSteps": (_EXCESS, _REGULATION),
    "ExcessAnalysis": (
        _EXCESS,
        "The interval holds both the generalised pivotal one for lognormal claims and the percentile bootstrap's. "
        "That the claims are lognormal is tested by the Shapiro-Wilk statistic.",
        _REGULATION,
    ),
    "StandardFormula": (
        "Premium and reserve risk is three times the combined standard deviation times the volume. Segments, "
        "sub-modules and modules are combined by the square-root formula. Modules that are not given count as "
        "zero, and intangible assets are not covered.",
        _REGULATION,
    ),
    "Aggregation": (
        "Capital is the risk measure of the total loss, less its mean. Its gradient in the exposures gives the "
        "Euler allocation. Its Hessian is estimated by kernel smoothing around the tail, and the tail correlations are "
        "those with which the square-root formula matches capital and both derivatives at this mix.",
        "Each formula is then compared with true capital as one exposure moves. A portfolio is simulated with "
        "importance sampling. Standard errors cover the sampling of scenarios, not the smoothing's bias.",
    ),
    "DependenceAnalysis": (
        "Each copula is fitted to the lines' ranks by maximum pseudo-likelihood. Values that many rows share, such as "
        "zeros, are censored. The test of its upper tail counts the rows in which two lines are both large, and "
        "compares the count with that of 399 tables which are simulated with the same ties.",
        "Each line keeps its observed losses, with a Bayesian piecewise Pareto tail above them. Capital is the risk "
        "measure of the simulated total, less its mean. For the intervals, each resample of the rows chooses among "
        "the copulas that are not rejected and refits its choice, which then joins a posterior draw of each line. "
        "The rows are taken as independent and identically distributed.",
    ),
    "ShockAnalysis": (
        "A Pareto tail is fitted to the k largest losses by Hill's estimator, without and with the record, and "
        "gives Weissman's quantile. The SCR is the exposure factor times the quantile less the mean, less the "
        "loss-absorbing amounts. Its change is split into exposure, re-estimation and absorption, in that order.",
        "Following Borel-Mathurin, Loisel and Segers, an estimate made just before a record is too low on average. "
        "Annual figures assume a Poisson number of claims, and their bootstrap varies the tail only.",
        _BOOTSTRAP,
    ),
    "Study": (
        "Each cell draws samples from a known model, fits each, and compares a statistic of the fit with its true "
        "value. The bias is the mean difference, and its Monte Carlo error is the standard deviation over the "
        "root of the number of replicates. Failed fits are left out and counted. All cells share the seed, so "
        "their errors are correlated.",
        "Coverage is the share of further samples whose interval holds the true value. A portfolio's true values "
        "are themselves simulated, and their error is part of the bias's.",
    ),
    "DeviceCheck": (
        "Figures are compared with closed forms and with a reference computed in SciPy, within four standard "
        "errors where they are simulated. Each further device repeats the CPU's replicates. Throughput is that of "
        "the blended model's study of 1,000 losses, after compiling.",
    ),
    "GPUEstimate": (
        "XLA compiles each job for a description of the card. The batch is the one that solvjax would choose there, "
        "from the compiler's own figure for the memory. The bytes moved are the arguments and results of every "
        "kernel in the compiled program, and only the slices of an argument where a kernel takes no more.",
    ),
}


def method_of(result: object) -> tuple[str, ...]:
    """The paragraphs for a command's result; none for the parts that results are made of."""
    return _METHODS.get(type(result).__name__, ())
