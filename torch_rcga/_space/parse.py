"""Checking the user's dict of variables. Every error names the variable."""

import math
from collections.abc import Mapping
from numbers import Number
from typing import Any

import numpy as np
import torch

from torch_rcga._core.checks import flag, real_number, whole_number
from torch_rcga._core.floats import largest_safe
from torch_rcga._space.domains import MOST_STEPS_FROM_ZERO, Domain, Grid, Interval
from torch_rcga._space.options import Options
from torch_rcga._space.space import NamedVariable, Space
from torch_rcga._space.variables import Choice, Integer, Real, is_a_list_of_options


def parse_space(bounds: Mapping[Any, Any]) -> Space:
    if not bounds:
        raise ValueError('bounds is an empty dict; name a variable, as in {"width": (0, 5)}.')
    variables: list[NamedVariable] = []
    for name, given in bounds.items():
        if not isinstance(name, str):
            raise TypeError(f"The keys of bounds are the variables' names; {name!r} is no string.")
        first_column = variables[-1].columns.stop if variables else 0
        try:
            variables.append(_variable(name, given, first_column))
        except (TypeError, ValueError) as error:
            raise type(error)(f"Variable {name!r}: {error}") from None
    return Space(tuple(variables))


def _variable(name: str, given: Any, first_column: int) -> NamedVariable:
    if isinstance(given, Choice):
        options = _options(given.options)
        positions = Grid.of(0, len(options.objects) - 1, step=1)
        columns = slice(first_column, first_column + 1)
        return NamedVariable(name, given, positions, (), columns, options)

    if _is_a_range(given):
        given = Real(*given)
    if not isinstance(given, Real | Integer):
        raise TypeError(
            "give an rcga.Real, an rcga.Integer, an rcga.Choice([...]) or a tuple (low, high); "
            f"got {given!r}."
        )
    shape = _shape(given.shape)
    checked = (
        _checked_real(given, shape) if isinstance(given, Real) else _checked_integer(given, shape)
    )
    columns = slice(first_column, first_column + math.prod(shape))
    return NamedVariable(name, checked, _domain(checked), shape, columns)


def _is_a_range(given: Any) -> bool:
    """Whether it is a tuple (low, high). A list of two could as well be meant as options."""
    if not isinstance(given, tuple) or len(given) != 2:
        return False
    return all(isinstance(end, Number) and not isinstance(end, bool) for end in given)


def _options(options: Any) -> Options:
    if not is_a_list_of_options(options):
        raise TypeError(f'a Choice takes a list, as in Choice(["a", "b"]); got {options!r}.')
    if not options:
        raise ValueError("its Choice is empty; give it at least one option.")
    return Options(options)


def _shape(shape: Any) -> tuple[int, ...]:
    lengths = shape if isinstance(shape, tuple | list) else (shape,)
    return tuple(whole_number("each length in shape", length, 1) for length in lengths)


def _checked_real(given: Real, shape: tuple[int, ...]) -> Real:
    largest = largest_safe(torch.float64)
    allowed = f"({-largest:.0e}, {largest:.0e})"
    return Real(
        real_number("low", _float32_as_decimal(given.low), allowed),
        real_number("high", _float32_as_decimal(given.high), allowed),
        log=flag("log", given.log),
        step=None
        if given.step is None
        else real_number("step", _float32_as_decimal(given.step), "(0, inf)"),
        shape=shape,
    )


def _float32_as_decimal(number: Any) -> Any:
    """Return 0.1 for the float32 that is nearest to 0.1, and any other number as it is."""
    return float(str(number)) if isinstance(number, np.float32 | np.float16) else number


def _checked_integer(given: Integer, shape: tuple[int, ...]) -> Integer:
    largest = MOST_STEPS_FROM_ZERO
    return Integer(
        whole_number("low", given.low, -largest, largest),
        whole_number("high", given.high, -largest, largest),
        log=flag("log", given.log),
        step=1 if given.step is None else whole_number("step", given.step, 1),
        shape=shape,
    )


def _domain(variable: Real | Integer) -> Domain:
    low, high, step = variable.low, variable.high, variable.step
    if low > high:
        raise ValueError(f"its range is ({low}, {high}); the low end must come first.")
    if variable.log and low <= 0:
        raise ValueError(
            f"log=True needs a range above 0, and its range is ({low}, {high}); raise the low "
            "end, or leave log out."
        )
    has_default_step = step == (1 if isinstance(variable, Integer) else None)
    if low == high and has_default_step:
        return Grid.of(low, high, step=1)  # a fixed variable has one value
    if step is None:
        return Interval(low, high, variable.log)

    if max(abs(low), abs(high)) / step > MOST_STEPS_FROM_ZERO:
        raise ValueError(
            f"a step of {step} is too small for floats of the size of ({low}, {high}); make it "
            "larger, or leave it out."
        )
    grid = Grid.of(low, high, step, variable.log)
    if grid.count == 1:
        raise ValueError(
            f"its step of {step} is larger than its range ({low}, {high}); make the step smaller, "
            "or the range wider."
        )
    return grid
