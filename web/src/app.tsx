import type { VNode } from 'preact';
import { LocationProvider } from 'preact-iso/router';
import { useState } from 'preact/hooks';
import { Loaded } from './data/loaded.js';
import { useResource } from './data/resource.js';
import { openSession, savedToken, SessionContext } from './session.js';
import { Shell } from './shell.js';
import { SignIn } from './sign-in.js';

export function App(): VNode {
  const [token, setToken] = useState(savedToken.read);
  const [expired, setExpired] = useState(false);
  const signIn = (accepted: string): void => {
    savedToken.write(accepted);
    setToken(accepted);
  };
  const signOut = ({ refused = false } = {}): void => {
    savedToken.forget();
    setToken(null);
    setExpired(refused);
  };
  if (!token) return <SignIn expired={expired} onAccepted={signIn} />;
  return <SignedIn token={token} signOut={signOut} />;
}

interface SignedInProps {
  token: string;
  signOut: (why?: { refused: boolean }) => void;
}

function SignedIn({ token, signOut }: SignedInProps): VNode {
  const session = useResource(() => openSession(token, () => signOut({ refused: true })), [token], {
    everyMs: null,
    fixed: true,
  });
  return (
    <Loaded from={session}>
      {(value) => (
        <SessionContext.Provider value={value}>
          <LocationProvider>
            <Shell signOut={signOut} />
          </LocationProvider>
        </SessionContext.Provider>
      )}
    </Loaded>
  );
}
