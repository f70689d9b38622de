/** Where OPA keeps a bundle's data, and the interpreter's package. */
export const OPA_ROOT = 'tenantflow';

/** The same in every bundle. It follows evaluator.ts and the operators of language.ts. */
export const INTERPRETER = String.raw`package ${OPA_ROOT}

import data.${OPA_ROOT}.bundle

decision := {"allow": allow, "version": bundle.version}

default allow := false

allow if {
	is_recent
	is_string(input.subject.tenant)
	input.subject.tenant != ""
	input.subject.tenant == input.resource.tenant
	is_granted
	not is_denied
}

is_recent if not "minVersion" in object.keys(input)

is_recent if {
	is_number(input.minVersion)
	input.minVersion <= bundle.version
}

held := input.subject.roles if {
	is_array(input.subject.roles)
	every role in input.subject.roles { is_string(role) }
}

is_granted if {
	some role in held
	input.permission in bundle.policy.roles[role].permissions
}

is_granted if {
	some index in bundle.rulesOf[input.permission]
	rule := bundle.policy.rules[index]
	rule.effect == "allow"
	is_for_subject(rule)
	every condition in object.get(rule, "when", []) { truth(condition) == true }
}

is_denied if {
	some index in bundle.rulesOf[input.permission]
	rule := bundle.policy.rules[index]
	rule.effect == "deny"
	may_be_for_subject(rule)
	not is_lifted(rule)
}

is_for_subject(rule) if not rule.roles

is_for_subject(rule) if {
	some role in held
	role in rule.roles
}

may_be_for_subject(rule) if is_for_subject(rule)

may_be_for_subject(_) if not held

is_lifted(rule) if {
	some condition in rule.when
	truth(condition) == false
}

# True, false, or undefined where a side is missing or mistyped.
truth(condition) := compare(condition.op, attribute(condition.attr), operand(condition))

operand(condition) := condition.value

operand(condition) := attribute(condition.ref)

attribute(path) := object.get(input, split(path, "."), null)

is_scalar(a) if type_name(a) in {"string", "number", "boolean"}

are_alike(a, b) if {
	is_scalar(a)
	type_name(a) == type_name(b)
}

are_numbers(a, b) if {
	is_number(a)
	is_number(b)
}

is_path(a) if {
	is_string(a)
	regex.match("^[^./]+(\\.[^./]+)*$", a)
}

compare("eq", a, b) := a == b if are_alike(a, b)

compare("ne", a, b) := a != b if are_alike(a, b)

compare("lt", a, b) := a < b if are_numbers(a, b)

compare("lte", a, b) := a <= b if are_numbers(a, b)

compare("in", a, list) if {
	is_scalar(a)
	is_array(list)
	a in list
}

compare("in", a, list) := false if {
	is_scalar(a)
	is_array(list)
	not a in list
	every item in list { are_alike(a, item) }
}

compare("under", a, b) := startswith(concat("", [a, "."]), concat("", [b, "."])) if {
	is_path(a)
	is_path(b)
}
`;
