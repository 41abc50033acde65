"""The seed fixes the market, the order of the faults, their victims and the pauses; not the machine's timing."""

import random
import signal
import time

from tests.failures.checks import check
from tests.failures.faults import FAULTS
from tests.failures.stack import running


def run(folder, fault_count, seed):
    """Raises at the first thing that is not as it must be. Every fault comes once before any comes again."""
    chance = random.Random(seed)
    plan = []
    while len(plan) < fault_count:
        plan += chance.sample(FAULTS, len(FAULTS))

    with running(folder, seed) as stack:
        loading = stack.book.run(stack.load.run())
        stack.settle()
        for number, fault in enumerate(plan[:fault_count], start=1):
            started, earlier = time.monotonic(), len(stack.exited)
            stack.load.close_day()
            time.sleep(chance.random() ** 2)  # Often so soon that the close is still on its way.
            fault(stack, chance)
            stack.settle()
            print(
                f"{number:3} {fault.__name__.replace('_', ' ')}: over in {time.monotonic() - started:.1f} s", flush=True
            )
            for worker in stack.exited[earlier:]:
                if worker.process.returncode != -signal.SIGKILL:
                    print(f"      a worker exited: {worker.log.splitlines()[-1][:200]}", flush=True)

        stack.load.running = False
        assert loading.failure() is None
        stack.settle()
        # A last close, behind everything else: once it is published, so is all the rest.
        stack.load.close_day()
        assert stack.book.run(stack.load.run()).failure() is None
        stack.settle()
        print(f"{fault_count} faults, seed {seed}: {check(stack.book, stack.load)}")
