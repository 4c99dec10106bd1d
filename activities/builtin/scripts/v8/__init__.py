"""The process that runs JavaScript. Each `.js` file declares one function, and they share a scope that is strict."""
