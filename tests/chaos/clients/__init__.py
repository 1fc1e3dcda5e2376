"""How a worker uses each broker.

Each module has `CLIENT`, a context manager made of (ports, store, queue), with:

    take(most)  returns the numbers of the messages that it now holds
    settle()    acknowledges them, and returns once the broker has that
    sleep(seconds)
"""
