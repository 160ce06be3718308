import { configProvider, Module } from 'holdfast';
import { Config } from './config';

@Module({ providers: [configProvider(Config)], exports: [Config] })
export class ConfigModule {}
