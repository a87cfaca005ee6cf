"""The rule by which meters share energy. Books, bills, plans and sizing all ask it."""
