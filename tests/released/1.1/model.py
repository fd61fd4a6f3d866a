def step(state, start, stop, parameters):
    """A hidden store, which fills at an unknown rate, leaks into the level that is read."""
    leaked = state["store"] * (1 - 0.8 ** (stop - start))
    store = state["store"] - leaked + parameters["gain"] * (stop - start)
    return {"level": state["level"] + leaked, "store": store}
