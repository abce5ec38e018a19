"""What several families of methods use: candidates, probes, solver errors, and scripts."""
