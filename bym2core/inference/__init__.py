"""The engine. `posterior.infer` is its entry point, and docs/engine.md derives it in the code's own symbols."""
