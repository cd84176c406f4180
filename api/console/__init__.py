"""The console in a browser: an application on the server's parts, with its pages in `static`."""
