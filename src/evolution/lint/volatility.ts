/**
 * Built-in functions that are never volatile, of those that are likely in a default. Any other is
 * taken to be, as Postgres takes a function that does not say.
 */
export const NOT_VOLATILE = new Set(
  `now transaction_timestamp statement_timestamp timezone date_trunc date_part extract date_bin age
   make_date make_time make_timestamp make_timestamptz make_interval to_timestamp to_date to_char
   to_number lower upper btrim ltrim rtrim concat concat_ws format left right lpad rpad repeat
   replace substr substring length md5 sha256 encode decode abs ceil floor round trunc power mod pi
   to_json to_jsonb json_build_object json_build_array jsonb_build_object jsonb_build_array
   json_object jsonb_object array_fill string_to_array to_tsvector daterange tsrange tstzrange
   int4range int8range numrange point current_setting current_database current_schema`.split(/\s+/),
);
