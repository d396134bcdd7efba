"""Terms h(Cx) whose rows have multipliers: constraints, ‖Dx‖₁ and the quantile loss."""
