"""The paper's study on any model: compare and map."""
