"""The paper's experiments, studies on simulated truth, and the demo."""
