"""The server. Only `listener` imports uvicorn; the rest is a plain ASGI application.

Start at `routes`, the table of all requests. `app` takes one through the `guard` and `admission` to the
`workers`, where `operations`, `history` or `modules` answer it. `sessions` keeps the open transactions, and
`idempotency` sees that a request which is sent twice is applied once.
"""
