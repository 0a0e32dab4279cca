"""Values and derivatives of formulas, compared with those of Python and SymPy."""

import math
import random

import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose

import pwg
from pwg.formula.operations import FUNCTIONS
from tests.case.samples import EXAMPLES, X, Y, field

x, y = sympy.symbols("x y", real=True)
z = x * y + x / 7  # between 0 and 1 at the sample points
Z = "(x*y + x/7)"
SAME_NAME = "exp log sqrt cbrt sin cos tan asin acos atan sinh cosh tanh asinh atanh erf erfc"
SYMBOLIC = {
    **{f"{name}({Z})": getattr(sympy, name)(z) for name in SAME_NAME.split()},
    f"expm1({Z})": sympy.exp(z) - 1,
    f"log1p({Z})": sympy.log(1 + z),
    f"log10({Z})": sympy.log(z, 10),
    f"log2({Z})": sympy.log(z, 2),
    f"acosh(1 + {Z})": sympy.acosh(1 + z),
    "atan2(y - 0.5, x - 0.5)": sympy.atan2(y - 0.5, x - 0.5),
    "hypot(x, 2*y)": sympy.sqrt(x**2 + 4 * y**2),
    "pow(x, y)": x**y,
    "abs(x - y)": sympy.Piecewise((x - y, x > y), (y - x, True)),
    "sign(x - y)*x": sympy.Piecewise((x, x > y), (-x, True)),
    "floor(2*x)*y": sympy.Piecewise((y, x > 0.5), (0, True)),
    "ceil(2*x)*y": sympy.Piecewise((2 * y, x > 0.5), (y, True)),
    "mod(x + 1, y + 1)": sympy.Piecewise((x - y, x > y), (x + 1, True)),
    "min(x^2, y)": sympy.Piecewise((x**2, x**2 < y), (y, True)),
    "max(x^2, y)": sympy.Piecewise((x**2, x**2 > y), (y, True)),
    "where(x < y, x^3, y/x)": sympy.Piecewise((x**3, x < y), (y / x, True)),
    "x^-3 + y^7 + x^2.5": x**-3 + y**7 + x**2.5,
    "sqrt(max(x - 0.5, 0))": sympy.Piecewise((sympy.sqrt(x - 0.5), x > 0.5), (0, True)),
}


def evaluated(expression):
    function = sympy.lambdify((x, y), expression, "math")
    return [function(*point) for point in zip(X.tolist(), Y.tolist())]


def test_every_function_is_compared_with_sympy():
    assert {formula.partition("(")[0] for formula in SYMBOLIC} >= FUNCTIONS.keys()


@pytest.mark.parametrize("formula", SYMBOLIC)
def test_values_and_gradients(formula):
    u = SYMBOLIC[formula]
    expected = [evaluated(each) for each in (u, u.diff(x), u.diff(y))]
    assert_allclose(field(formula)(X, Y), expected[0], rtol=1e-12)
    assert_allclose(field(formula).with_gradient(X, Y), expected, rtol=1e-11, atol=1e-14)


@pytest.mark.parametrize("formula", SYMBOLIC)
def test_the_source_is_derived_from_the_exact_solution(formula):
    u, eps, b, a = SYMBOLIC[formula], 1 + x * y**2, (x * y, sympy.cos(y)), 2 + x
    source = sum((speed * u - eps * u.diff(t)).diff(t) for speed, t in zip(b, (x, y))) + a * u
    equation = {"diffusion": "1 + x*y^2", "velocity": ["x*y", "cos(y)"], "reaction": "2 + x"}
    document = {"mesh": {"box": [[0, 0], [1, 1]]}, "equation": {**equation, "exact": formula}}
    derived = pwg.Case.from_dict(document).equation.source
    assert_allclose(derived(X, Y), evaluated(source), rtol=1e-10, atol=1e-12)


def random_arithmetic(generator, depth):
    if depth == 0:
        return generator.choice(["x", "y", "x", "y", "0.", "1.", "2.", ".5", "3e0"])
    left, right = (random_arithmetic(generator, generator.randrange(depth)) for _ in range(2))
    text = generator.choice(["", "", "-"]) + left + generator.choice([*"+-*/", "**"]) + right
    return f"({text})" if generator.random() < 0.4 else text


def test_precedence_and_simplification_agree_with_python():
    generator, compared = random.Random(1), 0
    for _ in range(1500):
        text = random_arithmetic(generator, 5)
        try:
            expected = eval(text, {"x": 0.7, "y": 1.3})
        except ArithmeticError:
            continue
        if isinstance(expected, float) and abs(expected) < 1e6:
            try:
                found = float(field(text)(0.7, 1.3))
            except pwg.InputError:  # Python passed through a complex number.
                assert "**" in text
                continue
            assert found == pytest.approx(expected, rel=1e-9, abs=1e-12), text
            compared += 1
    assert compared > 1000


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2^-1*4", 2),
        ("1/2", 0.5),
        ("0 < y < x < 3", 1),
        ("0 < x < y", 0),
        ("(x > 1) + (y > 0)", 2),
        ("-(x >= 2)", -1),
        ("x == 2 or y == 2 and x != 2", 1),
        ("not x < 1 and y <= 1", 1),
        ("max(x, y, 5, 3)", 5),
        ("where(x > 0, 1, log(-x))", 1),
        ("PI + Sin(0) + ln(e)", math.pi + 1),
        ("−x² × 3 · π ÷ 2", -6 * math.pi),
        ("1e−3", 1e-3),
        ("x ≥ 2 AND y ≠ 0", 1),
        (" x\n+\ty\N{NO-BREAK SPACE}", 3),
    ],
)
def test_notation(formula, value):
    assert field(formula)(2.0, 1.0) == pytest.approx(value)


def test_parameters_come_in_any_order_and_may_vary():
    assert field("top*r", top="2*base", base="3", r="hypot(x, y)")(3.0, 4.0) == 30
    assert field("E*e*Pi", E=5, e=2, Pi=3).constant == 30


def test_many_points_in_any_shape():
    points = np.random.default_rng(2).random((2, 301, 199))
    assert_allclose(field("sin(x)*y + x")(*points), np.sin(points[0]) * points[1] + points[0])
    for formula in (1, "x", "exp(x)"):
        assert field(formula)(*points[:, ::2].transpose(0, 2, 1)).shape == (199, 151)
        assert field(formula).with_gradient(*points[:, :0])[1].shape == (0, 199)


@pytest.mark.parametrize("eps", [1e-3, 1e-9])
def test_a_layer_that_overflows_has_a_finite_source(eps):
    equation = {"diffusion": eps, "velocity": [1, 0], "exact": f"1/(1 + exp((x - 0.5)/{eps}))"}
    case = pwg.Case.from_dict({"mesh": {"x": [0, 1], "y": [0, 1]}, "equation": equation})
    at = np.array([-1.0, 0.5 - eps, 0.5 + 2 * eps, 0.9, 2.0])
    u = (1 - np.tanh((at - 0.5) / eps / 2)) / 2
    assert_allclose(eps * case.equation.source(at, at), -2 * u * (1 - u) ** 2, atol=1e-12)
    slope = case.equation.exact.with_gradient(at, at)[1]
    assert_allclose(eps * slope, -u * (1 - u), atol=1e-12)


@pytest.mark.parametrize("eps", [1e-3, 1e-6, 1e-9])
def test_the_source_is_accurate_inside_a_thin_layer(eps):
    case = pwg.Case.from_file(EXAMPLES / "boundary_layer.toml", {"parameters.eps": eps})
    e = sympy.Float(eps, 60)
    u = x + y * (1 - x) - sympy.exp(-(1 - x) * (1 - y) / e)
    source = sum((u - e * u.diff(t)).diff(t) for t in (x, y))
    for point in [(1 - eps, 0.3), (0.7, 1 - 9 * eps), (1 - eps**0.5, 1 - eps**0.5), (0.5, 0.25)]:
        expected = source.subs({x: sympy.Float(point[0], 60), y: sympy.Float(point[1], 60)})
        assert case.equation.source(*point) == pytest.approx(float(expected), rel=1e-12)


def test_the_eriksson_johnson_example_needs_no_source():
    settings = {"parameters.eps": 0.1, "equation.source": None}
    equation = pwg.Case.from_file(EXAMPLES / "eriksson_johnson.toml", settings).equation
    assert_allclose(equation.source(X, Y), 0, atol=1e-13)
    assert_allclose(equation.exact(0, Y), np.cos(np.pi * Y), atol=1e-15)


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        ("0,5", "write a decimal point"),
        ("sin(0,5)", "comma between digits is ambiguous"),
        ("max(0,5*x, 1)", "comma between digits is ambiguous"),
        ("1.000.000", "operator is missing|one decimal point"),
        ("2x", "operator is missing between '2' and 'x'"),
        ("2(x + 1)", "operator is missing"),
        ("x(1 - x)", "operator is missing"),
        ("5 mm", "no unit"),
        ("", "empty"),
        ("(x", "closing bracket"),
        ("x)", "never opened"),
        ("x +", "ends where a value"),
        ("x = 1", "write =="),
        ("x < 1 && y < 1", "write 'and'"),
        ("sin x", r"write sin\(...\)"),
        ("sin(x, y)", "takes 1 argument, not 2"),
        ("sqr(x)", "did you mean 'sqrt'"),
        ("X + z", "unknown name 'z'"),
        ("np.sin(x)", "not Python"),
        ("x if y else 1", "not Python"),
        ("lambda x, y: x", "not Python"),
        ("__import__('os')", "not Python"),
        ("[x for x in y]", "round brackets"),
        ("9^9^9^9", "infinite everywhere"),
        ("sqrt(-1)", "NaN"),
        ("1e999", "too large"),
        (10**400, "too large"),
        (math.nan, "NaN"),
        (True, "expected a number or a formula"),
        pytest.param("x+" * 10**6, "limit is 10,000", id="long"),
        pytest.param("(" * 2000 + "x" + ")" * 2000, "nested more than 100", id="brackets"),
        pytest.param("-" * 5000 + "x", "nested more than 100", id="signs"),
        pytest.param("x^" * 3000 + "x", "nested more than 100", id="powers"),
    ],
)
def test_refusals(formula, cause):
    with pytest.raises(pwg.InputError, match=f"^case: equation.source: .*({cause})") as caught:
        field(formula)
    assert len(str(caught.value)) < 300


def test_the_longest_sum_needs_no_recursion():
    assert field("+".join(["x"] * 4000)).with_gradient(0.5, 0.0)[:2] == (2000, 4000)


def test_parameters_cannot_blow_a_formula_up():
    doubling = {f"p{i}": f"(p{i - 1} + p{i - 1})/2" for i in range(1, 200)}
    assert field("p199", p0="x", **doubling)(0.25, 0.0) == 0.25
    growing = {f"p{i}": "+".join([f"p{i - 1}"] * 1000) for i in range(1, 9)}
    with pytest.raises(pwg.InputError, match=r"parameters.p6: .* more than 5,000 operations"):
        field("p8", p0="x", **growing)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("1 + log(x - 1)", r"NaN .* at \(x, y\) = \(0.5, 3\), because of log\(-0.5\)"),
        ("y/(x - 0.5)", r"infinite at \(x, y\) = \(0.5, 3\), because of 3 / 0"),
        ("where(x > 1, 0, sqrt(-y))", r"because of sqrt\(-3\)"),
    ],
)
def test_a_value_that_is_not_finite_is_located(formula, message):
    with pytest.raises(pwg.InputError, match=f"equation.source: .*{message}"):
        field(formula)(np.array([2.0, 0.5]), np.array([1.0, 3.0]))
