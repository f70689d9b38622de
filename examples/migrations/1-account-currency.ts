import { Migration, promiseLimit } from 'tenantflow/migrate';

const migration = new Migration(1, 'Give every account a currency');

// It touches only accounts that have none, so it is safe to run again after a crash.
migration.repeatable = true;

migration.migrate = async ({ db, log }) => {
  const accounts = db.collection('account');
  const lacking = { currency: { $exists: false } };
  log(`${await accounts.countDocuments(lacking)} accounts need a currency`);
  await promiseLimit(accounts.find(lacking), 20, ({ _id, country }) =>
    accounts.updateOne(
      { _id, ...lacking },
      { $set: { currency: country === 'US' ? 'USD' : 'EUR' } },
    ),
  );
};

migration.down = ({ db }) => db.collection('account').updateMany({}, { $unset: { currency: '' } });

export default migration;
