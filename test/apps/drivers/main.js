// One application in a process of its own. Each message names an action, a database and arguments.
const { open, actions } = await import(`./${process.argv[2]}/index.js`);

const opened = new Map();

// Opening a database is enough for an application to make its collections and indexes.
actions.start = () => {};

process.on('message', async ({ id, action, uri, args }) => {
  try {
    if (!opened.has(uri)) opened.set(uri, open(uri));
    process.send({ id, result: await actions[action](await opened.get(uri), ...args) });
  } catch (error) {
    process.send({ id, error: `${error.message}\n${error.stack}` });
  }
});
process.on('disconnect', () => process.exit());
// The first reply says that the application has loaded.
process.send({ id: 0 });
