"""Messages, parameter checks, parallel blocks and docstring passages."""
