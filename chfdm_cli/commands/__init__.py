"""The command line: parse, call, print. Each command is the file of its name.

A command imports the rest of chfdm inside its function, since `chfdm --help` imports every command
and must not wait for NumPy. It imports its experiment only after the config has loaded, so that a
bad config is refused without waiting for numba.
"""
