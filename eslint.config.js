import js from '@eslint/js';
import prettier from 'eslint-config-prettier';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import typescript from 'typescript-eslint';

export default defineConfig(
  { ignores: ['dist', 'coverage', '.tenantflow', 'test/fixtures'] },
  js.configs.recommended,
  typescript.configs.recommended,
  {
    languageOptions: { globals: globals.node },
    rules: { '@typescript-eslint/no-unused-vars': ['error', { ignoreRestSiblings: true }] },
  },
  {
    files: ['src/**/*.ts', 'web/src/**/*.{ts,tsx}'],
    extends: [typescript.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      // Without the await, `await using` would dispose of what the promise still uses.
      '@typescript-eslint/return-await': ['error', 'error-handling-correctness-only'],
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-unused-vars': ['error', { ignoreRestSiblings: true }],
    },
  },
  {
    // A job's state is readonly outside its machine, and Object.assign would get round that.
    files: ['src/{activities,api,jobs,monitoring,store}/**/*.ts'],
    rules: {
      'no-restricted-syntax': [
        'error',
        {
          selector:
            "CallExpression[callee.object.name='Object'][callee.property.name='assign'][arguments.0.name=/^(job|now|step|memo)$/]",
          message: "Change a job's state with an event: see jobs/change-state.ts.",
        },
      ],
    },
  },
  {
    files: ['src/jobs/state/*.ts'],
    rules: {
      'no-restricted-syntax': [
        'error',
        {
          selector:
            ":function[async=true], MemberExpression[property.name=/^(now|random)$/], NewExpression[callee.name='Date'][arguments.length=0]",
          message: 'The state machine is pure. Take the time from the event, and give effects.',
        },
      ],
    },
  },
  { files: ['test/**'], languageOptions: { globals: globals.jest } },
  prettier,
);
