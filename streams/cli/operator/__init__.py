"""The commands with which an operator works a running book.

`call` lists margin calls and acts on them, `record` records payments and balances, and `close` ends or corrects a day.
`stress` declares a stress period, `what_if` tries scenarios and changes settings, and `token` makes HTTP tokens.
"""
