import { Module } from 'holdfast';
import { Ledger } from './ledger';
import { LedgerController } from './ledger.controller';

@Module({ controllers: [LedgerController], providers: [Ledger] })
export class LedgerModule {}
