"""The parts of the scoreboard: who takes part, one run, and the report."""
