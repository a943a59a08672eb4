"""Rules as text."""

from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mosimopt.core.rules.parsing import MAX_LENGTH, parse
from tests.studies import SIGNS

NAMES = ["a", "b", "night staff", "µ", "lambda"]
numbers = st.integers(1, 9).map(str)
sums = st.recursive(
    st.sampled_from("ab") | numbers,
    lambda inner: st.one_of(
        st.builds("{} {} {}".format, inner, st.sampled_from("+-"), inner),
        st.builds("{} * ({})".format, numbers, inner),
        st.builds("-({})/{}".format, inner, numbers),
    ),
    max_leaves=8,
)


@given(
    sums,
    st.sampled_from(["<=", ">=", "<", ">", "=="]),
    sums,
    st.integers(-3, 3),
    st.integers(-3, 3),
)
def test_a_rule_means_what_python_would_make_of_it(left, sign, right, a, b):
    text, values = f"a + {left} {sign} {right}", {"a": Fraction(a), "b": Fraction(b)}
    (rule,) = parse(text, NAMES)
    total = sum(value * values[name] for name, value in rule.coefficients.items())
    exact = "".join(f"F({c})" if c.isdigit() else c for c in text)
    assert SIGNS[rule.sense](total, rule.bound) == eval(exact, {"F": Fraction, **values})


def test_chains_odd_names_and_decimals():
    low, high = parse(" 0.1 ≤ `night staff` + 1e-1*µ < lambda\n", NAMES)
    assert (low.coefficients, low.bound) == (
        {"night staff": -1, "µ": Fraction(-1, 10)},
        Fraction(-1, 10),
    )
    assert (high.coefficients["lambda"], high.sense, high.bound) == (-1, "<", 0)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a * b <= 1", "not linear: it multiplies"),
        ("1 / a <= 1", "divides by a variable"),
        ("a ** 2 <= 1", "not linear"),
        ("a != b", "not linear"),
        ("abs(a) <= 1", "calls 'abs'"),
        ("__import__('os').getcwd() <= 1", "calls '__import__'"),
        ("a.real <= 1", r"cannot be read at '\.'"),
        ("c <= 1", "names 'c'"),
        ("night staff <= 1", "backticks"),
        ("a = 1", "single '='"),
        ("a + b", "compares nothing"),
        ("2a <= b", "cannot be read at 'a'"),
        ("a <= ", "ends too early"),
        ("(a <= 1", "cannot be read at '<='"),
        ("", "ends too early"),
        ("1 <= 2", "no variable"),
        ("a / 0 <= 1", "by zero"),
        ("a <= 1e999999999", "not a finite number"),
        ("a <= 1e200 * 1e200", "too large"),
        pytest.param("(" * 60 + "a" + ")" * 60 + " <= 1", "deep", id="deep"),
        pytest.param("a + " * MAX_LENGTH + "b <= 1", "limit is 100,000", id="long"),
    ],
)
def test_a_bad_rule_is_explained(text, words):
    with pytest.raises(ValueError, match=words):
        parse(text, NAMES)
