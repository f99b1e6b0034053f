"""Compiled passes over cells that still lie in the bytes of their file.

Cell ``k`` of a column is ``data[begin[k] : beyond[k] - 1]``, padding and quotes included. An index
is cast to unsigned where it is hot, which spares Numba's test for a negative one.
"""

import numpy as np
from numpy import uintp
from numpy.typing import NDArray

from indexrule.runtime.arrays import Bools, Floats, Ints
from indexrule.runtime.jit import kernel

Bytes = NDArray[np.uint8]
Offsets = NDArray[np.signedinteger]

_LF, _CR, _SPACE, _QUOTE, _MINUS, _ZERO = b'\n\r "-0'
_POWERS = np.array([float(10**power) for power in range(23)])  # those that are exact


@kernel
def split_rows(
    data: Bytes, at: int, delimiter: int, longest: int, bounds: Offsets, widths: Offsets
) -> int:
    """Fill in where each cell begins, a row of `bounds` for each column, and count the rows.

    Returns -1 at a row that is too wide, a cell that is too long or a quote that is out of place.
    """
    size, width, row = len(data), len(bounds) - 1, 0
    while at < size:
        column, ended = 0, False
        while not ended:
            if column == width:
                return -1
            bounds[column, row] = begin = at
            column += 1
            while at < size and data[uintp(at)] == _SPACE:
                at += 1
            if at < size and data[uintp(at)] == _QUOTE:
                while at < size and data[uintp(at)] == _QUOTE:  # a doubled quote opens it again
                    at += 1
                    while at < size and data[uintp(at)] != _QUOTE:
                        at += 1
                    at += 1
                if at > size or (at < size and data[at] not in (delimiter, _CR, _LF)):
                    return -1
            while at < size and data[uintp(at)] != delimiter and data[uintp(at)] != _LF:
                at += 1
            if at - begin > longest:
                return -1
            ended = at == size or data[uintp(at)] == _LF
            at += 1
        for rest in range(column, width + 1):
            bounds[rest, row] = at - (data[at - 2] == _CR)
        widths[row] = column
        row += 1
    return row


@kernel
def number_distinct(
    data: Bytes,
    begin: Offsets,
    beyond: Offsets,
    fold: Bytes,
    slots: Offsets,
    codes: Ints,
    firsts: Ints,
) -> int:
    """Fill in each cell's code and each code's first row, with bytes translated by `fold`.

    Returns how many codes there are, or -1 once `slots`, a hash table of zeros, is half full.
    """
    count, mask, code = 0, len(slots) - 1, -1
    for row in range(len(begin)):
        at, length, slot = begin[row], max(beyond[row] - begin[row] - 1, 0), -1
        while True:  # try the code of the row before, then those in the table
            if code >= 0:
                other = begin[firsts[code]]
                if max(beyond[firsts[code]] - other - 1, 0) == length:
                    k = 0
                    while k < length and fold[data[uintp(at + k)]] == fold[data[uintp(other + k)]]:
                        k += 1
                    if k >= length:
                        break
            if slot < 0:
                for k in range(length):
                    slot = slot * 33 + fold[data[uintp(at + k)]]
                slot = (slot * 0x2545F4914F6CDD1D) >> 32
            slot = (slot + 1) & mask
            code = slots[slot] - 1
            if code < 0:
                if 2 * count > mask:
                    return -1
                code, firsts[count] = count, row
                slots[slot] = count = count + 1
                break
        codes[row] = code
    return count


@kernel
def join_cells(data: Bytes, begin: Offsets, beyond: Offsets, joined: Bytes) -> None:
    """Copy the cells into an array of zeros, leaving one of those after each."""
    to = 0
    for row in range(len(begin)):
        for at in range(begin[row], beyond[row] - 1):
            joined[uintp(to)] = data[uintp(at)]
            to += 1
        to += 1


@kernel
def mark_equal(
    data: Bytes, begin: Offsets, beyond: Offsets, counted: Bools, text: Bytes, equal: Bools
) -> None:
    """Mark the cells that are `text` once the bytes that are not `counted` are left out."""
    for row in range(len(begin)):
        matched = 0
        for at in range(begin[row], beyond[row] - 1):
            byte = data[uintp(at)]
            if counted[byte]:
                matched = matched + 1 if matched < len(text) and byte == text[matched] else -1
                if matched < 0:
                    break
        equal[row] = matched == len(text)


@kernel
def _halves(x: float) -> tuple[float, float]:
    """Split a double into two of 26 bits, whose products are exact (Veltkamp)."""
    scaled = x * 134217729.0
    high = scaled - (scaled - x)
    return high, x - high


@kernel
def _quotient(digits: int, power: float) -> float:
    """Return the double nearest to `digits` / `power`, or NaN if it is too close to call."""
    rounded = float(digits)
    guess = rounded / power
    if digits <= 2**53:
        return guess
    (a, b), (c, d), product = _halves(guess), _halves(power), guess * power
    lost = ((a * c - product) + a * d + b * c) + b * d
    step = ((rounded - product) - lost + (digits - int(rounded))) / power
    return guess + step if guess + step * 0.999999 == guess + step * 1.000001 else np.nan


@kernel
def read_decimals(data: Bytes, begin: Offsets, beyond: Offsets, mark: int, values: Floats) -> None:
    """Read cells such as ``-12.5`` exactly as `float` does, and give NaN for every other kind."""
    for row in range(len(begin)):
        at, end = np.int64(begin[row]), beyond[row] - 1
        while at < end and data[uintp(at)] == _SPACE:
            at += 1
        if at < end and data[uintp(at)] == _QUOTE:
            at, end = at + 1, end - 1
        negative = at < end and data[uintp(at)] == _MINUS
        at += negative
        digits, places, first = 0, -1, at
        while at < end and digits < 9 * 10**17:
            byte = data[uintp(at)]
            if _ZERO <= byte <= _ZERO + 9:
                digits = digits * 10 + (byte - _ZERO)
            elif byte == mark and places < 0:
                places = end - at - 1
            else:
                break
            at += 1
        value = np.nan
        if at == end and end - first > (places >= 0) and places < len(_POWERS):
            value = _quotient(digits, _POWERS[max(places, 0)])
        values[row] = -value if negative else value


@kernel
def read_clocks(
    data: Bytes,
    begin: Offsets,
    shapes: Ints,
    plans: Ints,
    dates: Ints,
    seconds: Ints,
    fractions: Floats,
) -> int:
    """Read timestamps by the plans of their shapes; return the first impossible one, or -1.

    A plan, made in `times`, has the spans of year, month, day, hour, minute, second,
    fraction and the offset's hour and minute, then what to add to the date, the hours that AM or
    PM adds (-1 for neither), and the offset's sign. A date is filled in as the number yyyymmdd,
    and seconds are those since its midnight, less the offset. The years 0000, 0001 and 9999 are how
    databases write that there is no date, and give the date 0.
    """
    part = np.zeros(9, np.int64)
    for row in range(len(begin)):
        shape, first = uintp(shapes[row]), begin[row]
        for field in range(9):
            value = 0
            for at in range(first + plans[shape, 2 * field], first + plans[shape, 2 * field + 1]):
                value = value * 10 + (data[uintp(at)] - _ZERO)
            part[field] = value
        hour, half = part[3], plans[shape, 19]
        clock = ((hour if half < 0 else hour % 12 + half) * 60 + part[4]) * 60 + part[5]
        if clock > 86400 or max(part[4], part[5] - 1, part[8]) > 59 or part[7] > 23:
            return row
        if half >= 0 and hour > 12:
            return row
        dates[row] = plans[shape, 18] + (part[0] * 100 + part[1]) * 100 + part[2]
        if plans[shape, 1] - plans[shape, 0] == 4 and not 1 < part[0] < 9999:
            dates[row] = 0
        seconds[row] = clock - plans[shape, 20] * (part[7] * 60 + part[8]) * 60
        fractions[row] = part[6] / _POWERS[plans[shape, 13] - plans[shape, 12]]
    return -1
