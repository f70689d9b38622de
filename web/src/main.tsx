import { render } from 'preact';
import { App } from './app.js';
import { applySavedTheme } from './theme.js';
import './styles/index.css';

applySavedTheme();
render(<App />, document.body.appendChild(document.createElement('div')));
