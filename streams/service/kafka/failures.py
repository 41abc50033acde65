"""Which failures a worker can get past by starting over, and which end it."""

from aiokafka import errors

from streams.errors import CrowdixError

PATIENCE_SECONDS = 30.0
"""aiokafka retries a write for ever. One that takes this long is given up, and its role starts over."""

_LOST_ITS_PLACE = (
    errors.ProducerFenced,
    errors.InvalidProducerEpoch,
    errors.InvalidProducerIdMapping,
    errors.InvalidTxnState,
    errors.UnknownProducerId,
    errors.OutOfOrderSequenceNumber,
    errors.CommitFailedError,
    errors.KafkaTimeoutError,
    errors.KafkaUnavailableError,
    errors.OffsetOutOfRangeError,  # Old records went while being read. Where that is a loss, the reader says so.
    TimeoutError,
)
# How aiokafka tells the writes under way that their producer has died. It drops the cause as it copies the error.
_PRODUCER_DIED = ("Unexpected error during batch delivery",)


def is_transient(error: BaseException) -> bool:
    """Whether starting over with new clients can be expected to get past this."""
    if isinstance(error, BaseExceptionGroup):
        return all(map(is_transient, error.exceptions))
    if type(error) is errors.KafkaError:
        return is_transient(error.__cause__) if error.__cause__ else bool(error.args == _PRODUCER_DIED)
    return isinstance(error, _LOST_ITS_PLACE) or (isinstance(error, errors.KafkaError) and error.retriable)


def gravest(error: BaseException) -> BaseException:
    """Of failures that came together, the one to report."""
    if isinstance(error, BaseExceptionGroup):
        return min(map(gravest, error.exceptions), key=is_transient)
    return error


def hole(problem: str) -> CrowdixError:
    return CrowdixError(f"{problem}. Figures from here would be wrong. See 'A hole in the journal' in docs/recovery.md")
