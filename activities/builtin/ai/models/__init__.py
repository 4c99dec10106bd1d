"""What `llm` and `embed` share. Only `library.py` and `parts.py` import pydantic-ai, and they are imported late."""
