"""The server. Only `listener` imports uvicorn; the rest is a plain ASGI application."""
