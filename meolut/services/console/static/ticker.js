// Browsers slow a hidden page's own timers to once a minute, but not a worker's.
setInterval(() => postMessage(0), 1000);
