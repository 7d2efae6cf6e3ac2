"""Building blocks of the compiled code: compilation, records, filters and the rotor map."""
