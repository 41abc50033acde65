"""All that the engine remembers, apart from what the kernel can compute from it."""

import msgspec
import numpy as np
from msgspec import field

from riskcore.book import Book
from riskcore.calendar import Calendar
from riskcore.covariance import Covariance
from riskcore.ledger import Ledger
from riskcore.marks import Marks
from riskcore.register import Register
from riskcore.settings import Settings
from riskcore.watch import Calls, CrowdingAlarm


class Names(msgspec.Struct, dict=True):
    """Names, numbered in order of appearance."""

    listed: list[str] = []

    def __post_init__(self) -> None:
        self.numbers = {name: number for number, name in enumerate(self.listed)}

    def add(self, name: str) -> int:
        self.numbers[name] = len(self.listed)
        self.listed.append(name)
        return self.numbers[name]


class State(msgspec.Struct):
    """A snapshot stores this as it stands. So a new field needs a default, and any other change a migration."""

    settings: Settings
    seq: int = 0
    trades: int = 0
    members: Names = field(default_factory=Names)
    instruments: Names = field(default_factory=Names)
    calendar: Calendar = field(default_factory=Calendar)
    register: Register = field(default_factory=Register)
    ledger: Ledger = field(default_factory=Ledger)
    marks: Marks = field(default_factory=Marks)
    covariance: Covariance = field(default_factory=Covariance)
    collateral: list[float] = []
    calls: Calls = field(default_factory=Calls)
    alarm: CrowdingAlarm = field(default_factory=CrowdingAlarm)

    def book(self) -> Book:
        instruments, members = len(self.instruments.listed), len(self.members.listed)
        return Book(
            settings=self.settings,
            instruments=tuple(self.instruments.listed),
            members=tuple(self.members.listed),
            quantities=self.ledger.quantities(instruments, members),
            marks=np.array([mark.price for mark in self.marks.current]),
            returns=np.array([self.marks.log_return(instrument) for instrument in range(instruments)]),
            covariance=self.covariance.effective(self.settings),
            costs=self.ledger.costs(members),
            collateral=np.array(self.collateral),
        )
