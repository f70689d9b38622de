import { setting, type Store } from './store.js';

export interface Redis {
  /** Sends one command. Strings in the reply are Buffers, since keys and values may be binary. */
  redis: <Reply = unknown>(...command: (string | Buffer)[]) => Promise<Reply>;
}

/** The service `{kind: "redis", url}` of this name: Redis 6.2 or later, or Valkey. */
export function redis(service: string): Store<Redis> {
  return {
    kind: 'redis',
    service,
    async open(place) {
      const { createClient, RESP_TYPES } = await import('redis');
      const url = setting(place, service, 'url');
      const client = createClient({ url, RESP: 2, socket: { reconnectStrategy: false } });
      // A lost connection fails the batch, whose retry connects again.
      client.on('error', () => undefined);
      await client.connect();
      const typeMapping = { [RESP_TYPES.BLOB_STRING]: Buffer };
      return {
        async clientFor() {
          if (!client.isOpen) await client.connect();
          return { redis: (...command) => client.sendCommand(command, { typeMapping }) };
        },
        close: () => client.isOpen && client.destroy(),
      };
    },
  };
}
