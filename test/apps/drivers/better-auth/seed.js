// Writes through better-auth's API, and records what each organization's members must see.
import { SHARED, sortedBy, staffOf, TENANTS } from '../cast.js';
import { startSession } from './sign-in.js';

const SHARED_ROLES = { acme: 'member', globex: 'admin' };

export async function seed(api) {
  const { user } = await api.signUpEmail({ body: SHARED });
  const tenants = {};
  for (const word of TENANTS) tenants[word] = await fill(api, word);
  return { tenants, shared: { ...SHARED, id: user.id, accounts: ['credential'] } };
}

async function fill(api, word) {
  const ids = [];
  const recorded = (document) => (ids.push(document.id), document);
  const signUp = async (person) => {
    const { user } = await api.signUpEmail({ body: person });
    return { ...person, id: recorded(user).id };
  };
  const owner = await signUp(staffOf(word).owner);
  const writer = await signUp(staffOf(word).writer);
  const headers = await startSession(api, owner);

  const name = `${word} Ltd`;
  const metadata = { motto: `Only ${word} may read this.` };
  const body = { name, slug: word, metadata };
  const { id: organizationId } = recorded(await api.createOrganization({ headers, body }));
  const asOwner = (action, more) =>
    api[action]({ headers, body: { organizationId, ...more } }).then(recorded);
  const design = await asOwner('createTeam', { name: `${word} design` });
  const sales = await asOwner('createTeam', { name: `${word} sales` });
  await asOwner('addTeamMember', { teamId: design.id, userId: owner.id });
  await asOwner('addTeamMember', { teamId: sales.id, userId: owner.id });

  const members = [{ email: owner.email, role: 'owner' }];
  const invitations = [];
  const invite = ({ email }, role, team, status) => {
    invitations.push({ email, role, status, team: team.name, by: owner.email });
    return asOwner('createInvitation', { email, role, teamId: team.id });
  };
  // Accepting also makes this the active organization of the session.
  const join = async (person, role, team) => {
    const { id: invitationId } = await invite(person, role, team, 'accepted');
    const session = await startSession(api, person);
    recorded((await api.acceptInvitation({ headers: session, body: { invitationId } })).member);
    members.push({ email: person.email, role });
  };
  await join(writer, 'member', design);
  if (SHARED_ROLES[word]) await join(SHARED, SHARED_ROLES[word], sales);
  await invite(staffOf(word).newcomer, 'member', sales, 'pending');

  const teams = [
    { name: design.name, members: [owner.email, writer.email] },
    // better-auth makes this one with the organization.
    { name, members: [owner.email] },
    { name: sales.name, members: [owner.email, ...(SHARED_ROLES[word] ? [SHARED.email] : [])] },
  ];
  const content = { metadata, members, invitations, teams };
  const staff = [owner, writer].map((person) => ({ ...person, accounts: ['credential'] }));
  const handles = { slug: word };
  return { word, key: organizationId, name, handles, ids, staff, content, views: viewsOf(content) };
}

/** The newcomer signs up and accepts the open invitation. Gives the tenant as it is then. */
export async function grow(api, tenant) {
  const person = staffOf(tenant.word).newcomer;
  const { email } = person;
  const invited = await api.listInvitations({
    headers: await startSession(api, tenant.staff[0]),
    query: { organizationId: tenant.key },
  });
  const body = { invitationId: invited.find((row) => row.email === email).id };
  const { user } = await api.signUpEmail({ body: person });
  const { member } = await api.acceptInvitation({ headers: await startSession(api, person), body });

  const content = structuredClone(tenant.content);
  const invitation = content.invitations.find((row) => row.email === email);
  invitation.status = 'accepted';
  content.members.push({ email, role: invitation.role });
  content.teams.find(({ name }) => name === invitation.team).members.push(email);
  return {
    ...tenant,
    ids: [...tenant.ids, user.id, member.id],
    staff: [...tenant.staff, { ...person, id: user.id, accounts: ['credential'] }],
    content,
    views: viewsOf(content),
  };
}

/** Plain members see no invitations, and nobody sees into a team that they are not in. */
function viewsOf({ metadata, members, invitations, teams }) {
  const seenBy = ({ email, role }) => ({
    metadata,
    members: sortedBy('email', members),
    invitations: role === 'member' ? [] : sortedBy('email', invitations),
    teams: sortedBy('name', teams).map(({ name, members }) =>
      members.includes(email) ? { name, members: members.toSorted() } : { name },
    ),
  });
  return Object.fromEntries(members.map((member) => [member.email, seenBy(member)]));
}
