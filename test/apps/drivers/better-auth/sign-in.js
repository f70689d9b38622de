// What one user sees, under better-auth's own access control.
import { sortedBy } from '../cast.js';

/** The headers of a browser that has signed in. */
export async function startSession(api, { email, password }) {
  const { headers } = await api.signInEmail({ body: { email, password }, returnHeaders: true });
  const cookies = headers.getSetCookie().map((cookie) => cookie.split(';')[0]);
  return new Headers({ cookie: cookies.join('; ') });
}

export async function signIn(api, person) {
  const headers = await startSession(api, person);
  const ownTeams = await api.listUserTeams({ headers });
  const tenants = [];
  for (const { id } of await api.listOrganizations({ headers })) {
    tenants.push(await organizationAsSeen(api, headers, id, ownTeams));
  }
  const isInNoTenant = (team) => !tenants.some(({ key }) => key === team.organizationId);
  const accounts = await api.listUserAccounts({ headers });
  await api.signOut({ headers });
  return {
    tenants,
    strays: ownTeams.filter(isInNoTenant).map(({ name }) => name),
    accounts: accounts.map(({ providerId }) => providerId),
  };
}

async function organizationAsSeen(api, headers, organizationId, ownTeams) {
  await api.setActiveOrganization({ headers, body: { organizationId } });
  const { name, slug, metadata, members, invitations, teams } = await api.getFullOrganization({
    headers,
  });
  const emailOf = (id) =>
    members.find(({ userId }) => userId === id)?.user.email ?? `unresolved ${id}`;
  const teamOf = (teamId) => teams.find(({ id }) => id === teamId)?.name ?? `unresolved ${teamId}`;

  const teamsAsSeen = [];
  for (const team of teams) {
    // Only a team's members may list it.
    const rows = ownTeams.some(({ id }) => id === team.id)
      ? await api.listTeamMembers({ headers, query: { teamId: team.id } })
      : undefined;
    teamsAsSeen.push({ name: team.name, members: rows?.map((row) => emailOf(row.userId)).sort() });
  }
  const content = {
    metadata: JSON.parse(metadata),
    members: sortedBy(
      'email',
      members.map(({ user, role }) => ({ email: user.email, role })),
    ),
    invitations: sortedBy(
      'email',
      invitations.map(({ email, role, status, teamId, inviterId }) => ({
        email,
        role,
        status,
        team: teamOf(teamId),
        by: emailOf(inviterId),
      })),
    ),
    teams: sortedBy('name', teamsAsSeen),
  };
  return { key: organizationId, name, handles: { slug }, content };
}
