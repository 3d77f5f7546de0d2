"""How a model is fitted: sparse algebra, expectation propagation, integration over hyperparameters."""
