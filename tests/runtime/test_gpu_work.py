import importlib.util

import pytest

from solvjax.analyses.hardware.gpu_estimate import CompiledJob, GPUEstimate
from solvjax.runtime.cards import CARDS
from solvjax.runtime.gpu_work import Work, work_of
from tests.support import HAS_GPU, approx

PROGRAM = """HloModule example

%plus (a: f64[], b: f64[]) -> f64[] {
  %a = f64[] parameter(0)
  %b = f64[] parameter(1)
  ROOT %sum = f64[] add(%a, %b)
}

%first_ten (whole: f64[1000]) -> f64[10] {
  %whole = f64[1000]{0} parameter(0)
  ROOT %part = f64[10]{0} slice(%whole), slice={[0:10]}
}

%body (state: (f32[100])) -> (f32[100]) {
  %state = (f32[100]{0}) parameter(0)
  %values = f32[100]{0} get-tuple-element(%state), index=0
  %copied = f32[100]{0} copy(%values)
  ROOT %next = (f32[100]{0}) tuple(%copied)
}

%goes_on (old: (f32[100])) -> pred[] {
  %old = (f32[100]{0}) parameter(0)
  ROOT %yes = pred[] constant(true)
}

ENTRY %main (x: f64[1000], y: (f32[100]), at: s32[10,1]) -> f64[10] {
  %x = f64[1000]{0} parameter(0)
  %y = (f32[100]{0}) parameter(1)
  %at = s32[10,1]{1,0} parameter(2)
  %ten = f64[10]{0} fusion(%x), kind=kLoop, calls=%first_ten, metadata={op_name="a %slice"}
  %loop = (f32[100]{0}) while(%y), condition=%goes_on, body=%body, backend_config={"known_trip_count":{"n":"7"}}
  ROOT %tally = f64[10]{0} scatter(%ten, %at, %ten), to_apply=%plus
}
"""


def test_kernels_and_bytes_of_a_small_program():
    sliced, looped, scattered = 80 + 80, 7 * (400 + 400), 80 + 80 + 40
    assert work_of(PROGRAM) == Work(2, 1, sliced + looped + scattered, longest_loop=7, unordered_sums=1)


def test_the_bound_is_the_bandwidth_over_the_bytes_and_is_called_an_estimate():
    result = GPUEstimate(CARDS["rtx4090"], [CompiledJob("usp_study", 100, 10**6, Work(2, 1, 100_800, 0, 1))])
    assert result.to_dict()["jobs"][0]["estimated_bound"] == approx(1e9)
    text = " ".join(str(result).split())
    assert all(part in text for part in ("is an estimate", "1,000,000,000", "64 times slower", "vary from run to run"))


@pytest.mark.skipif(HAS_GPU or importlib.util.find_spec("jax_plugins"), reason="needs a machine without the compiler")
def test_a_missing_compiler_gets_the_install_command(command):
    assert 'pip install "jax[cuda12-local]==' in command.error("devices", "--compile-for", "a100")
    assert "rtx4090" in command.error("devices", "--compile-for", "h100")
