def holds(now, before):
    """Whether a record keeps every key and value of an earlier one, at any depth. Keys may have been added."""
    if isinstance(before, dict):
        return all(key in now and holds(now[key], value) for key, value in before.items())
    if isinstance(before, list):
        return len(now) == len(before) and all(map(holds, now, before))
    return now == before
