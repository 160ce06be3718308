import { chromium, type Browser, type BrowserContext, type LaunchOptions } from 'playwright-core';
import { findProgram } from './process';

/** The system's Chromium, headless, or the one in `CHROMIUM_PATH`. It resolves loopback names only. Close it in `afterAll`. */
export function startBrowser(): Promise<Browser> {
  return chromium.launch(launchOptions());
}

/** The same with its profile in `folder`, so that starting it again is a restart. */
export function startBrowserIn(folder: string): Promise<BrowserContext> {
  return chromium.launchPersistentContext(folder, launchOptions());
}

function launchOptions(): LaunchOptions {
  return {
    executablePath: process.env.CHROMIUM_PATH ?? findProgram(['chromium', 'chromium-browser'], 'chromium'),
    args: [
      '--no-proxy-server',
      '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE *.localhost, EXCLUDE 127.0.0.*',
    ],
  };
}
