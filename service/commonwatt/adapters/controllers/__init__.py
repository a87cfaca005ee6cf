"""The battery's controller, in each dialect. Only a dialect changes units or signs."""
