"""The jitted step. Constants and state live in one record, so a step allocates nothing."""
