"""The commands that need no running book, one in each module.

`demo` and `sample` show a simulated market, and `schema` prints the formats. `inspect`, `replay`, `explain`,
`calibrate` and `compare` analyse files; `explain` and `compare` can read a running book instead.
"""
