"""Which failures a worker can get past by starting over, and which end it."""

import aiokafka


def is_transient(error: BaseException) -> bool:
    """Whether starting over with new clients can be expected to get past this."""
    errors = aiokafka.errors
    lost_its_place = (
        errors.ProducerFenced,
        errors.InvalidProducerEpoch,
        errors.InvalidProducerIdMapping,
        errors.InvalidTxnState,
        errors.UnknownProducerId,
        errors.OutOfOrderSequenceNumber,
        errors.CommitFailedError,
        errors.KafkaTimeoutError,
        errors.KafkaUnavailableError,
        TimeoutError,
    )
    if isinstance(error, BaseExceptionGroup):
        return all(map(is_transient, error.exceptions))
    if type(error) is errors.KafkaError and error.__cause__:
        return is_transient(error.__cause__)
    return isinstance(error, lost_its_place) or (isinstance(error, errors.KafkaError) and error.retriable)
