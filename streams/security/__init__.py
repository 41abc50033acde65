"""The building blocks of authentication and encryption.

`tls` sets up a client's TLS, and `secret` keeps passwords out of logs. `users` reads and writes the file of named HTTP
tokens, and `loopback` decides whether a host is this machine.
"""
