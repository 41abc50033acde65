"""The instructions of the kernel's tape, and the compiled loop that runs them."""

from riskcore.kernel import judging
from riskcore.kernel.arrays import PRICES, Arrays
from riskcore.kernel.compiling import compiled, inlined
from riskcore.kernel.loops import as_index, set_position, set_quote, update_needs
from riskcore.model.book import Floats

# A tape is an array of floats that holds instructions, each one of these codes followed by its operands. A two-sided
# trade at a new price is QUOTE, PRICED, a HOLD for each side, and JUDGE.
HOLD = 0.0  # Sets a position. Operands: instrument, account, the new net quantity, and its total cost.
QUOTE = 1.0  # Sets a quote. Operands: instrument, and the five numbers that QUOTED names.
JUDGE = 2.0  # Ends an event. Operands: seq, time, cause, and whether buys equal sells.
PRICED = 3.0  # Ends a trade's quotes, so that what they did to shortfalls is attributed to prices and not to the trade.
PAUSE = 4.0  # Returns to Python between two events, so that it can read the figures.


@compiled
def run(arrays: Arrays, tape: Floats, offset: int) -> tuple[int, bool]:
    """Runs the tape from `offset` until an event crosses a threshold, a PAUSE comes, or the tape ends.

    Returns the offset from which to go on, or -1 at the end, and whether it stopped for a PAUSE.
    """
    hold_end = -1  # The offset just after the last HOLD, to tell when two follow each other.
    while offset < len(tape):
        start = offset
        if tape[start] == HOLD:
            instrument = as_index(tape[start + 1])
            account = as_index(tape[start + 2])
            quantity = tape[start + 3]
            cost = tape[start + 4]
            # A HOLD right after another in the same instrument may be the second side of one trade.
            previous = start - 5
            is_second_side = hold_end == start and tape[previous + 1] == tape[start + 1]
            other_side = as_index(tape[previous + 2]) if is_second_side else -1
            set_position(arrays, instrument, account, quantity, cost, other_side)
            offset = hold_end = start + 5
        elif tape[start] == QUOTE:
            set_quote(arrays, as_index(tape[start + 1]), tape[start + 2 : start + 7])
            offset = start + 7
        elif tape[start] == PAUSE:
            return start + 1, True
        else:
            is_end = tape[start] == JUDGE
            update_needs(arrays, is_end)
            cause = as_index(tape[start + 3]) if is_end else PRICES
            judging.update_shortfalls(arrays, cause, is_end)
            offset = start + (5 if is_end else 1)
            if is_end:
                seq = int(tape[start + 1])
                now = tape[start + 2]
                is_balanced = tape[start + 4] != 0.0
                if judging.judge(arrays, seq, now, is_balanced, _next_row(arrays, tape, offset)):
                    return offset, False
    return -1, False


@compiled
def next_end(tape: Floats, offset: int, every: int) -> int:
    """Returns the offset just after the next event whose seq is a multiple of `every`, or -1 if there is none."""
    while offset < len(tape):
        code = tape[offset]
        offset += 7 if code == QUOTE else 5 if code in (HOLD, JUDGE) else 1
        if code == JUDGE and int(tape[offset - 4]) % every == 0:
            return offset
    return -1


@inlined
def _next_row(arrays: Arrays, tape: Floats, offset: int) -> int:
    """Returns the row of N that the next instruction changes, or 0 if it changes none. It serves only to prefetch."""
    if offset < len(tape) and tape[offset] in (HOLD, QUOTE):
        instrument = as_index(tape[offset + 1])
        return as_index(arrays.factor[instrument])
    return 0
