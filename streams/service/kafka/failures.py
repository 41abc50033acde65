"""Which failures a worker can get past by starting over, and which end it."""

from aiokafka import errors

from streams.errors import CrowdixError

WRITE_TIMEOUT_SECONDS = 30.0
"""How long a write may take before it is given up and its job starts over, since aiokafka would retry it for ever.
The admin client retries a call for as long."""

# These pass with new clients, whether or not aiokafka marks them as retriable.
_CURED_BY_NEW_CLIENTS = (
    errors.ProducerFenced,
    errors.InvalidProducerEpoch,
    errors.InvalidProducerIdMapping,
    errors.InvalidTxnState,
    errors.UnknownProducerId,
    errors.OutOfOrderSequenceNumber,
    errors.CommitFailedError,
    errors.KafkaTimeoutError,
    errors.KafkaUnavailableError,
    errors.OffsetOutOfRangeError,  # Old records were deleted during a read. Where that is a loss, the reader says so.
    TimeoutError,
)
# How aiokafka tells the writes under way that their producer has died. It drops the cause as it copies the error.
_PRODUCER_DIED = ("Unexpected error during batch delivery",)


def is_transient(error: BaseException) -> bool:
    """Returns whether starting over with new clients can be expected to get past the error, or all of a group's."""
    if isinstance(error, BaseExceptionGroup):
        return all(map(is_transient, error.exceptions))
    if type(error) is errors.KafkaError:  # The base class itself only wraps some other failure.
        if error.__cause__:
            return is_transient(error.__cause__)
        return bool(error.args == _PRODUCER_DIED)
    if isinstance(error, _CURED_BY_NEW_CLIENTS):
        return True
    return isinstance(error, errors.KafkaError) and error.retriable


def most_serious(error: BaseException) -> BaseException:
    """Returns the failure to report out of a group: the first that is not transient, or else the first of all."""
    if isinstance(error, BaseExceptionGroup):
        return min(map(most_serious, error.exceptions), key=is_transient)
    return error


def journal_hole_error(problem: str) -> CrowdixError:
    """Returns the error for a hole in the journal: Kafka no longer holds what leads to the published figures."""
    return CrowdixError(f"{problem}. Figures from here would be wrong. See 'A hole in the journal' in docs/recovery.md")
