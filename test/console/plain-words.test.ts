import { formatMoment } from '../../web/src/format.js';
import { plainWords } from '../../web/src/words/plain-words.js';

const TIME = '2030-06-30T12:00:00.000Z';

test.each([
  ['Step sign_off started, attempt 2', 'Step “Approval” started, attempt 2'],
  ['Slice 2 of step catch_up was done', 'Slice 2 of step “Catch up” was done'],
  ['The undo of create_tenant failed.', 'The undo of “Create tenant” failed.'],
  ['Skipped notify_instance. No reason.', 'Skipped “Notify instance”. No reason.'],
  [`Waiting until ${TIME}.`, `Waiting until ${formatMoment(TIME)}.`],
  ['Use acceptUnaccounted (--accept-unaccounted).', 'Use “Accept unaccounted documents”.'],
  ['Accept that (--accept-unaccounted).', 'Accept that (“Accept unaccounted documents”).'],
  ['Do (reuseExistingUsers, or --reuse-existing-users).', 'Do (“Reuse existing users”).'],
  [
    'With --source-tenant-code (sourceTenantCode in a request).',
    'With “Tenant to take, if it holds several”.',
  ],
  ['Or use --set org.slug=VALUE.', 'Or use “Give fields these values” for org.slug.'],
  ['Ask again with mask: true (--mask).', 'Ask again with “Mask personal data”.'],
  ['And send writesStopped: true.', 'And choose “I have stopped the writes myself”.'],
  ['It has verify: false.', 'It has “Check afterwards that nothing is left” turned off.'],
  ['In use by job 1 (tenant_residency).', 'In use by job 1 (move).'],
  ['It differs: 2 missing_index in "order".', 'It differs: 2 × missing index in "order".'],
])('%s', (message, expected) => expect(plainWords(message)).toBe(expected));

test.each([
  'In "tenant_copy", 2 documents hold the key at "apiToken".',
  'No rule covers user.apiToken or apiUrl.host.',
  '"tenantflow inspect --masking" proposes them.',
  `Approved by ann: Step sign_off, retainDays, ${TIME}`,
  'It is no time: 2030-99-99T00:00:00Z, and no field: constructor or toString.',
])('leaves alone: %s', (message) => expect(plainWords(message)).toBe(message));

test("a refused form's fields go by their labels", () => {
  const message =
    'The request is not valid (name, retainDays). name: is required; retainDays: Too big.';
  expect(plainWords(message, [{ name: 'name', label: 'Name' }])).toBe(
    "“Name”: is required; “Days to keep the source's copy”: Too big.",
  );
});
