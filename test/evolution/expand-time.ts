export const daysAgo = (days) => new Date(Date.now() - days * 86_400_000).toISOString();

/** Nobody can wait 180 days, and the API dates no rollout before expand. */
export async function backdateExpand(pool, id: string, days: number) {
  await pool.query(
    `UPDATE changes SET state = (state::jsonb || jsonb_build_object('expandedAt', $2::text))::json
     WHERE id = $1`,
    [id, daysAgo(days)],
  );
}
