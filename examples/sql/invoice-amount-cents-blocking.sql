-- How not to do it: the change of background/invoice-amount-cents.ts in one step.
-- Both `migrate lint` and `migrate rehearse` fail it.
ALTER TABLE invoice ALTER amount TYPE bigint USING amount * 100, ALTER amount SET NOT NULL;
ALTER TABLE invoice RENAME amount TO amount_cents;
CREATE INDEX ON invoice (tenant_id, amount_cents);
