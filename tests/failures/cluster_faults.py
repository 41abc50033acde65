"""Faults that take several brokers. Each checks that it has bitten, and that publishing goes on before it is mended."""

from kafka import TopicPartition

from streams.service.kafka.topics import INPUTS, OUTPUTS
from tests.support.brokers import GROUPS, TRANSACTIONS


def kill_broker(stack, random):
    victim = _key_broker(stack, random)
    stack.brokers[victim].kill()
    _go_on_without(stack, victim)
    stack.brokers[victim].start()
    stack.brokers.elect_preferred()


def freeze_broker(stack, random):
    victim = _key_broker(stack, random)
    stack.brokers[victim].freeze()
    _go_on_without(stack, victim)
    stack.brokers[victim].thaw()
    stack.brokers.elect_preferred()


def restart_brokers_in_turn(stack, random):
    for number in random.sample(list(stack.brokers), len(stack.brokers)):
        stack.brokers[number].stop()
        stack.brokers.until_replaced(number)
        stack.flowing()
        stack.brokers[number].start()
        stack.until(stack.brokers.are_in_sync)
    stack.brokers.elect_preferred()


def move_leaders(stack, random):
    journal = TopicPartition(stack.book.topics.name("journal"), 0)
    _move(stack, stack.book.topics.ids, lambda: stack.brokers.leaders()[journal])


def move_group_coordinators(stack, random):
    _move(stack, [GROUPS], lambda: stack.brokers.coordinator(stack.book.topics.name("ingest")))


def move_transaction_coordinator(stack, random):
    _move(stack, [TRANSACTIONS], lambda: stack.brokers.coordinator(stack.book.topics.name("engine"), TRANSACTIONS))


CLUSTER_FAULTS = (
    kill_broker,
    freeze_broker,
    restart_brokers_in_turn,
    move_leaders,
    move_group_coordinators,
    move_transaction_coordinator,
)


def _key_broker(stack, random):
    """The leader of the journal, of an input or of an output, or a coordinator."""
    brokers, name = stack.brokers, stack.book.topics.name
    role = random.choice(["journal", random.choice(INPUTS), random.choice(OUTPUTS), GROUPS, TRANSACTIONS])
    if role in (GROUPS, TRANSACTIONS):
        group = name(random.choice(["ingest", "engine"]) if role == GROUPS else "engine")
        return stack.until(lambda: brokers.coordinator(group, role))
    return stack.until(lambda: max(0, brokers.leaders()[TopicPartition(name(role), 0)]))


def _go_on_without(stack, victim):
    stack.brokers.until_replaced(victim)
    stack.pauses.note_new_leaders()
    stack.flowing()


def _move(stack, topics, holder):
    """Twice, so that a client which has followed one move must follow another."""
    for _ in range(2):
        before = stack.until(holder)
        stack.brokers.move_leaders(topics)
        stack.until(lambda before=before: holder() != before)
        stack.flowing()
