"""Running a user's OpenFAST model in turbulence, to get traces whose true wind is known."""
