"""The paper's Table I: success of every method in 75 simulated scenarios."""
