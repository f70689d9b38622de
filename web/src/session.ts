import { createContext } from 'preact';
import { useContext } from 'preact/hooks';
import type { Identity } from '../../src/client/access.js';
import { TenantflowClient } from '../../src/client/rest.js';
import type { Permission } from '../../src/client/roles.js';

const KEY = 'tenantflow.token';

export interface Session {
  api: TenantflowClient;
  me: Identity;
  may: (permission: Permission) => boolean;
}

export const SessionContext = createContext<Session | undefined>(undefined);

export function useSession(): Session {
  const session = useContext(SessionContext);
  if (!session) throw new Error('Only pages behind the sign-in have a session.');
  return session;
}

/** The token lasts as long as the tab. */
export const savedToken = {
  read: (): string | null => sessionStorage.getItem(KEY),
  write: (token: string): void => sessionStorage.setItem(KEY, token),
  forget: (): void => sessionStorage.removeItem(KEY),
};

/** `onRefused` is called whenever the API turns the token down, in whichever call. */
export async function openSession(token: string, onRefused?: () => void): Promise<Session> {
  const api = new TenantflowClient({
    url: location.origin,
    token,
    async fetch(address, request) {
      const reply = await fetch(address, request);
      if (reply.status === 401) onRefused?.();
      return reply;
    },
  });
  const me = await api.me();
  return { api, me, may: (permission) => me.permissions.includes(permission) };
}
