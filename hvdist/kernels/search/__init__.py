"""The compiled steps of the optimisers: variation, selection and the surrogate's models."""
